"""Training the network: the recipe behind the shipped model, and fine-tuning on traced outlines."""

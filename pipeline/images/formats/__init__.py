"""One module for each kind of image file. Each gives the stored pixels and what the header says of them."""

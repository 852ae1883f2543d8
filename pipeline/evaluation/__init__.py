"""How well found outlines agree with traced ones."""

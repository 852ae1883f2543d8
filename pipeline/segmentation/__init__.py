"""Ways to find chondrules, each behind the interface in ``interface``."""

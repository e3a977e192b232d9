"""From a model and a load of carriers to products, C/I and backoff."""

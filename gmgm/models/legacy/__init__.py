"""Networks that are kept only so that stored models and results replay. Nothing new is built on them."""

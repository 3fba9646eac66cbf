"""The two objects that users hold. They only delegate to the stages before them."""

"""What a posterior says about return levels and storms."""

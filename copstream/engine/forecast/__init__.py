"""Where the next keypoint will fall: the bands, and the models that weigh them."""

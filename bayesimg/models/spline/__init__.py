"""The mean image and image-on-scalar regression. Internal."""

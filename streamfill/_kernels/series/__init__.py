"""What is true of one series, whatever the model. `streamfill._series` is its Python side."""

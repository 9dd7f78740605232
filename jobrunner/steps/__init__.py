"""One module or package per step, named as the step is. `base` holds what they share."""

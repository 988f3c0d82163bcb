"""From metres, hertz and cubes to the estimators, and from their answers back."""

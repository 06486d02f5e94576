"""Models as arrays, and their moments. Nothing here knows scikit-learn."""

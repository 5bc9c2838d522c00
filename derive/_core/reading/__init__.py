"""Users' text and numbers as exact expressions or float arrays. Nothing is executed."""

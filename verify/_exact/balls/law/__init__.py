"""A patience law as it was stated, with its monotony proved."""

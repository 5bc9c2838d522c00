"""The theorems of Mandelbaum & Zeltyn, and the expansions beyond them, checked for one law."""

"""Laws pickled by release 640ccce name these modules for the functions in their formulas."""

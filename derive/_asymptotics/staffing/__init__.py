"""Numbers from the expansions: approximate measures, and staffing levels for one interval."""

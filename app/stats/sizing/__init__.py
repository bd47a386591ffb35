"""How large an experiment must be, from untreated history."""

"""Markets whose operator handles sums only, so that its work does not grow with the number of bidders."""

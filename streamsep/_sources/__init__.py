"""Where sound comes from: the simplex, echo signatures and the direct sound."""

"""A problem becomes a discrete loop, and from it trajectories, costs and the costate."""

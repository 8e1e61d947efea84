"""The paper's optimisers, and the social optimum."""

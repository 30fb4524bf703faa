"""The method of Holman et al. 2018 (AJ 156, 135; arXiv:1805.02638), step by step."""

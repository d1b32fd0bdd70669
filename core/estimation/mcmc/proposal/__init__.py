"""The distribution that the sampler proposes from, and how it is fitted to draws."""

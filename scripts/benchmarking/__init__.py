"""Problems, peers and stored records of the benchmark scripts."""

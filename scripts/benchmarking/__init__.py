"""What the benchmarks and studies share: problems, peers, stored records and figures."""

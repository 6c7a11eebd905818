"""The accurate scheme, whose elements are the pieces into which the grid cuts a solid."""

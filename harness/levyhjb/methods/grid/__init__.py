"""The grid engine: expectations by quadrature on a uniform lattice, without sampling noise."""

"""Long work in pieces, which any executor can run and a checkpoint can keep."""

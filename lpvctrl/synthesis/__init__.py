"""The design problem and its solution; the only importer of PICOS."""

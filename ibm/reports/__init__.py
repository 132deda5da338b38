"""Findings put in words or tables. Each public call here asks the folders below for a finding, and computes none."""

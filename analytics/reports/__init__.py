"""Findings put in words. Each public call here asks the folders below for a finding, and computes nothing itself."""

from ibm.cli import script

script()

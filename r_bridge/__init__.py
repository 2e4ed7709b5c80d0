"""All that touches R. Importing it does not start R."""

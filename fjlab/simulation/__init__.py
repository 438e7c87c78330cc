"""Sample paths and their statistics. Nothing here knows a model class or its formulas."""

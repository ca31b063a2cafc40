"""Regression, clustering and label spreading on tables of points."""

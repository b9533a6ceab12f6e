"""Cohorts: analysing many records, comparing groups, scoring against labels, and the QT-RR models."""

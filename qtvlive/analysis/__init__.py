"""What is worked out from a case: its episodes, the figures of a span, HRV, and QT against RR."""

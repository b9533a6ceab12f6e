"""HL7 v2.6 over MLLP: values as IHE PCD-01, and alarms as PCD-04."""

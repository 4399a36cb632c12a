"""What a VPP sells beside energy: reserve, regulation, and services under contract."""

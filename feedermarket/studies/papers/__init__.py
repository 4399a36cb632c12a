"""The papers that `feedermarket reproduce` knows: one module or package each, on the frame in `paper`."""

"""Tables of sizes, however they were saved: file, to rows, to named columns, to diameters in micrometres."""

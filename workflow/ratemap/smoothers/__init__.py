"""The methods of mapping, behind one interface. A smoother is one module and one line of `registry.SMOOTHERS`."""

"""The methods of mapping, behind one interface. A smoother is one class and one line of `registry.SMOOTHERS`."""

"""The comparison with other libraries. It is run by ``make peers``, outside CI."""

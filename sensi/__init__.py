"""Which uncertain inputs a traffic forecast depends on, when and where."""

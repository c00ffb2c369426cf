"""Deliveries to other systems, by webhook or to REDCap. Each is stored first and sent later."""

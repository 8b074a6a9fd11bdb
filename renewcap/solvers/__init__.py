"""The methods that value a policy or find one."""

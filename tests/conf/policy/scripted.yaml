_target_: scripted.Scripted

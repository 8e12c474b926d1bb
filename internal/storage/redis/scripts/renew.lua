-- Extends a lease for its holder. KEYS: the lease. ARGV: the token, the time in ms.
if redis.call('GET', KEYS[1]) ~= ARGV[1] then
  return {'lost'}
end
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return {'ok'}

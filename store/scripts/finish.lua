-- Ends a fetch: checks the token, frees the lease, changes the entry, tells the fleet.
--
-- KEYS: the URL's hash, the lease.
local token, claimed, seen, seenPin = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local action, rest, channel, notice = ARGV[5], ARGV[6], ARGV[7], ARGV[8]
local vary, field, id, ttl, maxVariants, entry = ARGV[9], ARGV[10], ARGV[11], ARGV[12], ARGV[13], ARGV[14]

if action ~= 'pin' then
  local holder = redis.call('GET', KEYS[2])
  local current = redis.call('HGET', KEYS[1], 'id:' .. claimed) or ''
  local changed = current ~= '' and current ~= seen
  local pinned = (redis.call('HGET', KEYS[1], 'pin') or seenPin) ~= seenPin
  if current ~= '' and current == id then
    return {'ok'} -- a repeat of this very call
  end
  if token ~= '' and holder ~= token then
    return {(changed or pinned or holder) and 'superseded' or 'lost'}
  end
  if token ~= '' then
    redis.call('DEL', KEYS[2])
  end
  if pinned or changed then
    return {'superseded'}
  end
  if token ~= '' and rest ~= '0' then
    redis.call('SET', KEYS[2], 'rest', 'PX', rest)
  end
end

if action == 'end' then
  redis.call('HDEL', KEYS[1], 'id:' .. claimed, 'entry:' .. claimed)
elseif action ~= 'release' then
  local stored = redis.call('HMGET', KEYS[1], 'vary', 'pin', 'id:' .. field)
  local full = not stored[3] and redis.call('HLEN', KEYS[1]) >= 2 * tonumber(maxVariants) + 2
  if stored[1] and (stored[1] ~= vary or full or action == 'pin') then
    redis.call('DEL', KEYS[1])
  end
  local pin = action == 'pin' and id or stored[2] or ''
  redis.call('HSET', KEYS[1], 'vary', vary, 'pin', pin, 'id:' .. field, id, 'entry:' .. field, entry)
  if redis.call('PTTL', KEYS[1]) < tonumber(ttl) then
    redis.call('PEXPIRE', KEYS[1], ttl)
  end
end
if notice ~= '' then
  redis.pcall('PUBLISH', channel, notice)
end
return {'ok'}

-- Looks a variant up and, if there is nothing new, asks for its lease.
--
-- KEYS: the URL's hash, then one lease key for each candidate.
-- ARGV: the id of the entry that the caller already knows, its token, the lease's
-- time in ms (0: no lease), a holder that it may displace, '1' for a background
-- refresh, the size of the largest entry to return, then a Vary and a field name
-- for each candidate. The first candidate counts if the URL is not stored.
local known, token, ttl, displace, background, largest = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5], tonumber(ARGV[6])

local stored = redis.call('HMGET', KEYS[1], 'vary', 'pin', 'index', 'size')
local vary, pin = stored[1] or ARGV[7], stored[2] or ''
local field, lease
for i = 2, #KEYS do
  if ARGV[3 + 2 * i] == vary then
    field, lease = ARGV[4 + 2 * i], KEYS[i]
    break
  end
end
if not field then
  return {'vary', vary, '', '', ''}
end

local id = redis.call('HGET', KEYS[1], 'id:' .. field) or ''
if id ~= '' and id ~= known then
  -- Count the use in the index that finish.lua keeps. A full Redis refuses that, and the read goes on.
  if stored[3] and vary ~= '' then
    local before, uses, after = string.match(stored[3], '^(.-' .. field .. ':%d+:)(%d+)(.*)$')
    if uses and tonumber(uses) < 15 then
      redis.pcall('HSET', KEYS[1], 'index', before .. (uses + 1) .. after)
    end
  end
  -- A script holds up all of Redis while it copies an entry, so the caller reads a large one by itself.
  -- An earlier release may have recorded no size.
  local size = string.match(stored[4] or '', '^' .. id .. ':(%d+)$') or vary ~= '' and string.match(stored[3] or '', field .. ':(%d+):')
  if not size or tonumber(size) > largest then
    return {'large', vary, id, pin, size or ''}
  end
  return {'entry', vary, id, pin, redis.call('HGET', KEYS[1], 'entry:' .. field) or ''}
end
if ttl == '0' then
  return {'free', vary, id, pin, ''}
end

if not redis.call('SET', lease, token, 'NX', 'PX', ttl) then
  local holder = redis.call('GET', lease)
  if holder == 'rest' then
    if background == '1' then
      return {'rest', vary, id, pin, tostring(redis.call('PTTL', lease))}
    end
  elseif holder ~= token and holder ~= displace then
    return {'held', vary, id, pin, redis.call('PTTL', lease) .. ' ' .. holder}
  end
  redis.call('SET', lease, token, 'PX', ttl)
end
return {'lease', vary, id, pin, ''}

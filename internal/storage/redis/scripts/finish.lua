-- Ends a fetch: checks the token, frees the lease, changes the entry, tells the fleet.
--
-- KEYS: the URL's hash, the lease.
local token, claimed, seen, seenPin = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local action, rest, channel, notice = ARGV[5], ARGV[6], ARGV[7], ARGV[8]
local vary, field, id, ttl = ARGV[9], ARGV[10], ARGV[11], ARGV[12]
local maxVariants, maxBytes, inUse, entry = tonumber(ARGV[13]), tonumber(ARGV[14]), ARGV[15], ARGV[16]

-- The hash has the fields 'vary' and 'pin', and 'id:F' and 'entry:F' for each variant F. With a
-- Vary it also has 'index': 'F:bytes:uses' for each variant, oldest first. Without one it has 'size': 'id:bytes'.
local function readIndex()
  local variants, index = {}, redis.call('HGET', KEYS[1], 'index')
  for name, bytes, uses in string.gmatch(index or '', '(%x+):(%d+):(%d+)') do
    table.insert(variants, {name = name, bytes = tonumber(bytes), uses = tonumber(uses)})
  end
  if redis.call('HLEN', KEYS[1]) == 2 * #variants + 3 then
    return variants
  end
  -- The hash is new, or an earlier release, which keeps no index, has changed it.
  variants = {}
  local flat = redis.call('HGETALL', KEYS[1])
  for i = 1, #flat, 2 do
    if string.sub(flat[i], 1, 6) == 'entry:' then
      table.insert(variants, {name = string.sub(flat[i], 7), bytes = #flat[i + 1], uses = 0})
    end
  end
  return variants
end

-- Returns the variants other than name, their bytes, and the uses of name if it is stored.
local function otherVariants(name)
  local others, bytes, uses = {}, 0, nil
  for _, variant in ipairs(readIndex()) do
    if variant.name == name then
      uses = variant.uses
    else
      table.insert(others, variant)
      bytes = bytes + variant.bytes
    end
  end
  return others, bytes, uses
end

local function formatIndex(variants)
  local parts = {}
  for i, variant in ipairs(variants) do
    parts[i] = string.format('%s:%d:%d', variant.name, variant.bytes, variant.uses)
  end
  return table.concat(parts, ' ')
end

-- Drops the least used variants until the new one fits, and returns the new index.
local function makeRoom()
  local variants, bytes, uses = otherVariants(field)
  while #variants >= maxVariants or (#variants > 0 and bytes + #entry > maxBytes) do
    local coldest, least = 1, math.huge
    for i, variant in ipairs(variants) do
      local score = variant.uses + (string.find(inUse, variant.name, 1, true) and 16 or 0)
      if score < least then
        coldest, least = i, score
      end
    end
    local dropped = table.remove(variants, coldest)
    redis.call('HDEL', KEYS[1], 'id:' .. dropped.name, 'entry:' .. dropped.name)
    bytes = bytes - dropped.bytes
    -- Ageing: the others lose as many uses as the dropped one had.
    for _, variant in ipairs(variants) do
      variant.uses = math.max(variant.uses - dropped.uses, 0)
    end
  end
  table.insert(variants, {name = field, bytes = #entry, uses = uses and math.min(uses + 1, 15) or 0})
  return formatIndex(variants)
end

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
  local others = claimed ~= '-' and otherVariants(claimed)
  if redis.call('HDEL', KEYS[1], 'id:' .. claimed, 'entry:' .. claimed) > 0 and others then
    redis.call('HSET', KEYS[1], 'index', formatIndex(others))
  end
elseif action ~= 'release' then
  local stored = redis.call('HMGET', KEYS[1], 'vary', 'pin')
  if stored[1] and (stored[1] ~= vary or action == 'pin') then
    redis.call('DEL', KEYS[1])
  end
  local pin = action == 'pin' and id or stored[2] or ''
  if vary ~= '' then
    redis.call('HSET', KEYS[1], 'index', makeRoom())
  else
    redis.call('HSET', KEYS[1], 'size', id .. ':' .. #entry)
  end
  redis.call('HSET', KEYS[1], 'vary', vary, 'pin', pin, 'id:' .. field, id, 'entry:' .. field, entry)
  if redis.call('PTTL', KEYS[1]) < tonumber(ttl) then
    redis.call('PEXPIRE', KEYS[1], ttl)
  end
end
if notice ~= '' then
  local published = redis.pcall('PUBLISH', channel, notice)
  if type(published) == 'table' then
    return {'ok', published.err}
  end
end
return {'ok'}

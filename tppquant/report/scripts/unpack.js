// Reads what packing.py wrote.

const ARRAY_TYPES = { uint8: Uint8Array, int32: Int32Array, float32: Float32Array, float64: Float64Array };

async function unpack(text) {
  const binary = atob(text);
  const packed = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) packed[i] = binary.charCodeAt(i);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let position = 4 + new DataView(bytes.buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(bytes.subarray(4, position)));

  function nextArray(Type, length) {
    const array = new Type(length);
    const target = new Uint8Array(array.buffer);
    const width = Type.BYTES_PER_ELEMENT;
    for (let byte = 0; byte < width; byte++) {
      for (let i = byte; i < target.length; i += width) target[i] = bytes[position++];
    }
    return array;
  }

  // Arrays follow the header in the order in which it names them.
  function revive(value) {
    if (value === null || typeof value !== "object" || typeof value[0] === "string") return value;
    if (value.$array) return nextArray(ARRAY_TYPES[value.$array], value.length);
    for (const key of Object.keys(value)) value[key] = revive(value[key]);
    return value;
  }

  return revive(header);
}

const data = {};
for (const part of document.querySelectorAll("script.data")) Object.assign(data, await unpack(part.textContent));
const COLOURS = data.colours;

// Protobuf, by the schema that the server derives from its own proto files.
// Messages are plain objects with camel-case keys, and enums are the names of their values.
// A map is a list of entries, each with a key and a value.

/** @typedef {Record<string, any>} Message */
/** @typedef {{name: string, type: string, repeated: boolean, optional: boolean}} Field */

/** @type {Record<string, {fields?: Record<string, Field>, values?: Record<string, string>}>} */
let schema;

const [VARINT, FIXED64, SIZED] = [0, 1, 2];
const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

export async function loadSchema() {
  schema ??= await (await fetch("assets/schema.json")).json();
}

/**
 * The dashboard's requests hold only text and small counts.
 * @param {string} type @param {Message} message @returns {Uint8Array}
 */
export function encode(type, message) {
  /** @type {number[]} */
  const bytes = [];
  const varint = (/** @type {number} */ number) => {
    for (; number > 127; number >>>= 7) bytes.push((number & 127) | 128);
    bytes.push(number);
  };
  for (const [number, { name }] of Object.entries(schema[type].fields ?? {})) {
    if (!message[name]) continue;
    const text = typeof message[name] === "string" ? new TextEncoder().encode(message[name]) : null;
    varint(8 * Number(number) + (text ? SIZED : VARINT));
    varint(text ? text.length : message[name]);
    text?.forEach((byte) => bytes.push(byte));
  }
  return Uint8Array.from(bytes);
}

/** @param {string} type @param {Uint8Array} bytes @returns {Message} */
export function decode(type, bytes) {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let at = 0;

  function varint() {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = view.getUint8(at++);
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }
  /** A negative number has 64 bits on the wire, which is more than a double holds exactly. */
  function int32() {
    for (let value = 0, shift = 0; ; shift += 7) {
      const byte = view.getUint8(at++);
      if (shift < 32) value |= (byte & 127) << shift;
      if (byte < 128) return value;
    }
  }
  const double = () => view.getFloat64((at += 8) - 8, true);

  function message(/** @type {string} */ name, /** @type {number} */ end) {
    const [fields, result] = [schema[name].fields ?? {}, blank(name)];
    while (at < end) {
      const tag = varint();
      const [field, wire] = [fields[tag >>> 3], tag & 7];
      const put = (/** @type {unknown} */ value) => {
        if (field?.repeated) result[field.name].push(value);
        else if (field) result[field.name] = value;
      };
      if (wire === VARINT) put(field?.type === "TYPE_INT32" ? int32() : scalar(field?.type, varint()));
      else if (wire === FIXED64) put(double());
      else if (wire !== SIZED) at += 4;
      else {
        const next = varint() + at;
        if (field?.type === "TYPE_STRING") put(utf8.decode(bytes.subarray(at, next)));
        else if (field?.type === "TYPE_DOUBLE") while (at < next) put(double());
        else if (schema[field?.type]?.fields) put(message(field.type, next));
        at = next;
      }
    }
    return result;
  }
  return message(type, bytes.length);
}

/** A message with the defaults that protobuf leaves off the wire. @param {string} type @returns {Message} */
function blank(type) {
  /** @type {Message} */
  const message = {};
  const fields = schema[type].fields ?? {};
  for (const number in fields) {
    const { name, type, repeated, optional } = fields[number];
    if (repeated) message[name] = [];
    else if (!optional && !schema[type]?.fields) message[name] = type === "TYPE_STRING" ? "" : scalar(type, 0);
  }
  return message;
}

/** @param {string | undefined} type @param {number} value */
function scalar(type, value) {
  return type === "TYPE_BOOL" ? value !== 0 : (schema[type ?? ""]?.values?.[value] ?? value);
}

import { readFile } from 'node:fs/promises';
import { draftMode } from 'next/headers';

export function generateStaticParams() {
  return Array.from({ length: 10 }, (_, n) => ({ n: String(n) }));
}

/** @param {{params: Promise<{n: string}>}} props */
export default async function Page({ params }) {
  const text = await readFile(/* turbopackIgnore: true */ `${process.env.SITE_DIR}/${Number((await params).n)}.txt`, 'utf8');
  return <p>{(await draftMode()).isEnabled ? `A draft. ${text}` : text}</p>;
}

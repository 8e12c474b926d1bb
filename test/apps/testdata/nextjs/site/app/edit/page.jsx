import { writeFile } from 'node:fs/promises';
import { revalidatePath } from 'next/cache';

/** @param {FormData} form */
async function save(form) {
  'use server';
  const n = Number(form.get('n'));
  await writeFile(/* turbopackIgnore: true */ `${process.env.SITE_DIR}/${n}.txt`, String(form.get('text')));
  revalidatePath(`/page/${n}`);
}

export default function Edit() {
  return <form action={save}>Edit a page<input name="n" /><input name="text" /></form>;
}
